"""The run folder: schemas, writer, reader."""
