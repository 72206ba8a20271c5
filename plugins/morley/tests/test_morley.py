from femfit_core.testing import conformance_test

test_morley = conformance_test("Morley")
