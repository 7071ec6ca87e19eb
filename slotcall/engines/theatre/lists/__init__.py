"""Days on which surgeons have lists. Each room works through a queue, under the rules of a list."""
