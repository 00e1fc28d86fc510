//! Fetches the model from Hugging Face. Its files are pinned by hash, so that all servers rank alike.

use std::{
    env, fs,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use nocturne_protocol::ports::MODEL;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use ureq::{
    Agent,
    config::ConfigBuilder,
    tls::{Certificate, RootCerts, TlsConfig},
    typestate::AgentScope,
};

const REVISION: &str = "751bff37182d3f1213fa05d7196b954e230abad9";
/// Each with its size and SHA-256.
const FILES: [(&str, u64, &str); 2] = [
    ("tokenizer.json", 711_661, "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0"),
    ("onnx/model.onnx", 90_387_606, "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e"),
];

/// Returns the model's folder. A file that is there and whole is not fetched again.
pub fn fetch(cache: &Path, shows_progress: bool) -> Result<PathBuf> {
    let (folder, hub) = (cache.join(MODEL), env::var("HF_ENDPOINT").unwrap_or("https://huggingface.co".into()));
    for (name, size, hash) in FILES {
        let (file, url) =
            (folder.join(name), format!("{}/{MODEL}/resolve/{REVISION}/{name}", hub.trim_end_matches('/')));
        if !fs::read(&file).is_ok_and(|bytes| hash_of(&bytes) == hash) {
            tracing::info!("downloading {name} of {MODEL} ({} MB) to {}", size.div_ceil(1_000_000), folder.display());
            let bar = if shows_progress { ProgressBar::new(size) } else { ProgressBar::hidden() };
            let saved = download(&url, size, &bar).and_then(|bytes| save(&bytes, hash, &file));
            bar.finish_and_clear();
            saved.with_context(|| format!("could not download {url} (--model-dir reads it from a folder)"))?;
        }
    }
    Ok(folder)
}

fn download(url: &str, size: u64, bar: &ProgressBar) -> Result<Vec<u8>> {
    let roots = rustls_native_certs::load_native_certs().certs;
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(crate::tls::provider())
        .root_certs(RootCerts::from(roots.iter().map(|root| Certificate::from_der(root).to_owned())));
    let config = giving_up_after(Duration::from_secs(30)).tls_config(tls.build());
    let body = config.build().new_agent().get(url).call()?.into_body().into_reader();
    bar.set_style(ProgressStyle::with_template("{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left")?);
    let mut bytes = Vec::new();
    bar.wrap_read(body.take(size)).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A slow download has an hour, and one that has stalled only this long.
fn giving_up_after(silence: Duration) -> ConfigBuilder<AgentScope> {
    Agent::config_builder()
        .timeout_connect(Some(silence))
        .timeout_recv_response(Some(silence))
        .timeout_per_read(Some(silence))
        .timeout_global(Some(Duration::from_secs(3600)))
}

/// Whole or not at all, also where several servers share the folder.
fn save(bytes: &[u8], hash: &str, file: &Path) -> Result<()> {
    ensure!(hash_of(bytes) == hash, "what came is not the file that was expected");
    let folder = file.parent().context("the file has no folder")?;
    fs::create_dir_all(folder)?;
    let mut draft = NamedTempFile::new_in(folder)?;
    io::Write::write_all(&mut draft, bytes)?;
    Ok(draft.persist(file).map(drop)?)
}

fn hash_of(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use std::{io::Write, net::TcpListener, thread};

    use super::*;

    #[test]
    fn a_download_that_stalls_is_given_up() {
        for sent in ["", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"] {
            let hub = TcpListener::bind("127.0.0.1:0").unwrap();
            let url = format!("http://{}/", hub.local_addr().unwrap());
            // The thread's result keeps the connection open.
            let stalled = thread::spawn(move || {
                let (mut connection, _) = hub.accept().unwrap();
                connection.write_all(sent.as_bytes()).unwrap();
                connection
            });
            let agent = giving_up_after(Duration::from_millis(300)).proxy(None).build().new_agent();
            let error = agent.get(&url).call().and_then(|it| it.into_body().read_to_vec()).unwrap_err();
            assert!(error.to_string().contains("timeout"), "{error}");
            drop(stalled);
        }
    }
}
