"""Store a study's results, as a folder of parquet files that each describe their contents."""
