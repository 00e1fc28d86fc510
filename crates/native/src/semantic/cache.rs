//! The model's folder in the user's cache, which the Node host shares.

use std::{
    env,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nocturne_protocol::ports::{MODEL, MODEL_FOLDER, MODEL_TOKENIZER, MODEL_WEIGHTS, ModelFile};
use sha2::{Digest, Sha256};

use crate::home::platform;

pub const FILES: [ModelFile; 2] = [MODEL_TOKENIZER, MODEL_WEIGHTS];
pub const TOTAL_BYTES: usize = MODEL_TOKENIZER.size + MODEL_WEIGHTS.size;

pub fn folder() -> Result<PathBuf> {
    let cache = cache_folder(env::var_os("XDG_CACHE_HOME"));
    Ok(cache.context("there is no home folder to keep the model in; give --model-dir")?.join(MODEL_FOLDER).join(MODEL))
}

/// An empty variable counts as unset, as the XDG specification has it.
fn cache_folder(stated: Option<OsString>) -> Option<PathBuf> {
    stated.filter(|folder| !folder.is_empty()).map(PathBuf::from).or_else(platform::usual_cache_folder)
}

/// Whether the folder has every file, with the right hash.
pub fn is_complete(folder: &Path) -> bool {
    FILES.iter().all(|file| has(folder, file))
}

pub fn has(folder: &Path, file: &ModelFile) -> bool {
    fs::read(folder.join(file.name)).is_ok_and(|bytes| is_genuine(&bytes, file))
}

pub fn is_genuine(bytes: &[u8], file: &ModelFile) -> bool {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect::<String>() == file.sha256
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_cache_variable_is_as_none() {
        assert_eq!(cache_folder(Some(OsString::new())), cache_folder(None));
    }
}
