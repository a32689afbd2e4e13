"""The capacity-achieving optimum, with dirty-paper coding, through the dual MAC."""
