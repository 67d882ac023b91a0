"""Writing tlogs, reading tlogs and ULogs, and cutting them into flights and samples."""
