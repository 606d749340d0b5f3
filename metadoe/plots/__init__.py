"""Drawing from arrays and frames. Matplotlib is imported when the first plot is made."""
