<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE opsa-mef>
<opsa-mef>
  <define-fault-tree name="cooling">
    <label>Loss of cooling, Kühlung</label>
    <define-gate name="no-cooling">
      <or>
        <basic-event name="tank"/>
        <atleast min="2">
          <gate name="train-1"/>
          <gate name="train-2"/>
          <event name="train-3"/>
        </atleast>
      </or>
    </define-gate>
    <define-gate name="train-1">
      <or><basic-event name="pump-1"/><gate name="no-power"/></or>
    </define-gate>
    <define-gate name="train-2">
      <or><basic-event name="pump-2"/><gate name="no-power"/></or>
    </define-gate>
    <define-gate name="train-3">
      <or><basic-event name="pump-3"/><house-event name="maintenance"/></or>
    </define-gate>
    <define-gate name="no-power">
      <and><basic-event name="grid"/><basic-event name="diesel"/></and>
    </define-gate>
  </define-fault-tree>
  <define-CCF-group name="pumps" model="beta-factor">
    <members>
      <basic-event name="pump-1"/>
      <basic-event name="pump-2"/>
      <basic-event name="pump-3"/>
    </members>
    <distribution>
      <exponential><parameter name="pump-rate"/><system-mission-time/></exponential>
    </distribution>
    <factor level="3"><float value="0.1"/></factor>
  </define-CCF-group>
  <model-data>
    <define-parameter name="pump-rate" unit="hours-1">
      <mul><int value="2"/><float value="1e-5"/></mul>
    </define-parameter>
    <define-house-event name="maintenance"><constant value="false"/></define-house-event>
    <define-basic-event name="tank"><float value="0.0002"/></define-basic-event>
    <define-basic-event name="grid">
      <exponential><float value="1e-5"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="diesel">
      <exponential><float value="0.001"/><float value="24"/></exponential>
    </define-basic-event>
  </model-data>
</opsa-mef>
