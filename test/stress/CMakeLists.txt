target_sources(stress_test PRIVATE lock_scenarios.cc scope_scenarios.cc task_scenarios.cc)
