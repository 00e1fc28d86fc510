#![no_main]

nocturne_fuzz::fuzz!(RECORDS);
