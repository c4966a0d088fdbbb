"""What the commands do. These modules join the other layers, and none of those imports them."""
