"""The files of total stations and levels. Each reader only fills a `Recorder`."""
