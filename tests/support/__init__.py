"""What runs the tests and the service's benchmarks: processes, requests, and the test run's own plugins."""
