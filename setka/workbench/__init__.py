"""The workbench of `setka open`: a local web page whose whole state is a job file. It holds no geodesy."""
