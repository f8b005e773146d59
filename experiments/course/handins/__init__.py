"""Read students' submissions: unpack archives, work out whose each file is, and find the answers in them."""
