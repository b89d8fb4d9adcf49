"""What a GPU would do with our sweeps (`compiled`), and what one does (`measured`)."""
