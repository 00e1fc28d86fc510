//! Hands the core's targets to libFuzzer.

use std::{fs, path::Path};

use nocturne_simulator::fuzzing::{Target, mutate};

#[macro_export]
macro_rules! fuzz {
    ($target:ident) => {
        use nocturne_simulator::fuzzing::$target;

        libfuzzer_sys::fuzz_target!(init: $crate::write_samples(&$target), |input: &[u8]| {
            $target.run(input);
        });
        libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], size: usize, most: usize, seed: u32| {
            $crate::change(buffer, size, most, seed)
        });
    };
}

/// Into the folder that cargo-fuzz takes for the corpus, before libFuzzer reads it.
pub fn write_samples(target: &Target) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target.name);
    fs::create_dir_all(&folder).expect("the corpus's folder can be made");
    for (number, sample) in (target.samples)().iter().enumerate() {
        fs::write(folder.join(format!("sample-{number}")), sample).expect("a sample can be written");
    }
}

/// Half of the changes are the core's, which keep JSON well formed, and half are libFuzzer's.
pub fn change(buffer: &mut [u8], size: usize, most: usize, seed: u32) -> usize {
    match seed.is_multiple_of(2).then(|| mutate(&buffer[..size], seed)).filter(|changed| changed.len() <= most) {
        Some(changed) => {
            buffer[..changed.len()].copy_from_slice(&changed);
            changed.len()
        }
        None => libfuzzer_sys::fuzzer_mutate(buffer, size, most),
    }
}
