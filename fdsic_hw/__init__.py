"""Hardware-in-the-loop self-interference cancellation for full-duplex radio testbeds."""
