# No logger of Lightning. The run still writes losses.csv.
{}
