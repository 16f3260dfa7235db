"""`gbas report`: the figures of a station's history, and the processing of recordings and files into one."""
