#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tillite_tests::fuzz::analyzer(data));
