"""What all methods share: how one sees the model, the record that it yields, and the estimate read from that."""
