"""What FORM and SORM share: limit states expanded at their most probable points (mpp)."""
