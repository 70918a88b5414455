"""All that is worded or drawn for a reader: the summary, the methods, the figures and captions."""
