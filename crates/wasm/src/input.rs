//! Functions with which the command line reads what a user gives it, so that no such rule is written again in TypeScript.
//! They need no node, and browsers get none of them.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use nocturne_protocol::{
    duration,
    home::{self, Environment},
};
use wasm_bindgen::prelude::*;

use crate::error::to_thrown;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(
        typescript_type = "{ variable(name: string): string | undefined; exists(path: string): boolean; isWindows: boolean }"
    )]
    pub type HostEnvironment;

    #[wasm_bindgen(method, js_name = variable)]
    fn js_variable(this: &HostEnvironment, name: &str) -> Option<String>;
    #[wasm_bindgen(method, js_name = exists)]
    fn js_exists(this: &HostEnvironment, path: &str) -> bool;
    #[wasm_bindgen(method, getter, js_name = isWindows)]
    fn js_is_windows(this: &HostEnvironment) -> bool;
}

impl Environment for HostEnvironment {
    fn variable(&self, name: &str) -> Option<String> {
        self.js_variable(name)
    }

    fn exists(&self, path: &str) -> bool {
        self.js_exists(path)
    }

    fn is_windows(&self) -> bool {
        self.js_is_windows()
    }
}

/// Expands `~` and variables in a path, and throws if it cannot be understood on this machine.
#[wasm_bindgen(js_name = expandPath)]
pub fn expand_path(typed: &str, environment: &HostEnvironment) -> Result<String, String> {
    home::expand_path(typed, environment).map_err(to_thrown)
}

/// Returns the text to append to a home's `.gitignore`, given the text that it has.
#[wasm_bindgen(js_name = gitIgnoreAdditions)]
pub fn git_ignore_additions(present: &str) -> String {
    home::git_ignore_additions(present)
}

/// Parses a duration such as `90s` or `7d`, and returns it in milliseconds, rounded up.
#[wasm_bindgen(js_name = parseDuration)]
pub fn parse_duration(text: &str) -> Option<f64> {
    Some(duration::parse_duration(text)?.as_nanos().div_ceil(1_000_000) as f64)
}

/// Guesses the code page of text that is not Unicode, and returns its name for `TextDecoder`.
#[wasm_bindgen(js_name = guessEncoding)]
pub fn guess_encoding(bytes: &[u8], is_whole_text: bool) -> String {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, is_whole_text);
    detector.guess(None, Utf8Detection::Deny).name().to_owned()
}
