//! Fetches the model from Hugging Face. Its files are pinned by hash, so that all servers rank alike.

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use nocturne_protocol::ports::MODEL;
use reqwest::{Client, ClientBuilder};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use tokio_rustls::rustls::DEFAULT_VERSIONS;

use crate::tls;

const REVISION: &str = "751bff37182d3f1213fa05d7196b954e230abad9";
const FILES: [ModelFile; 2] = [
    ModelFile {
        name: "tokenizer.json",
        size: 711_661,
        sha256: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
    },
    ModelFile {
        name: "onnx/model.onnx",
        size: 90_387_606,
        sha256: "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
    },
];
/// A slow download has an hour, and one that has stalled only half a minute.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(3600);
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

struct ModelFile {
    name: &'static str,
    size: usize,
    sha256: &'static str,
}

/// Returns the model's folder. A file that is there and whole is not fetched again. This blocks, so it needs a thread
/// of its own.
pub fn fetch(cache: &Path, shows_progress: bool) -> Result<PathBuf> {
    let folder = cache.join(MODEL);
    let hub = env::var("HF_ENDPOINT").unwrap_or("https://huggingface.co".into());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for ModelFile { name, size, sha256 } in FILES {
        let path = folder.join(name);
        if fs::read(&path).is_ok_and(|bytes| hash_of(&bytes) == sha256) {
            continue;
        }
        tracing::info!("downloading {name} of {MODEL} ({} MB) to {}", size.div_ceil(1_000_000), folder.display());
        let url = format!("{}/{MODEL}/resolve/{REVISION}/{name}", hub.trim_end_matches('/'));
        let bar = if shows_progress { ProgressBar::new(size as u64) } else { ProgressBar::hidden() };
        let downloaded = runtime.block_on(download(client(STALL_TIMEOUT)?, &url, size, &bar));
        bar.finish_and_clear();
        let saved = downloaded.and_then(|bytes| save(&bytes, sha256, &path));
        saved.with_context(|| format!("could not download {url} (--model-dir reads it from a folder)"))?;
    }
    Ok(folder)
}

/// Unlike the web port's client, this one follows redirects and honours the proxy variables. The hash checks what
/// comes.
fn client(stall_timeout: Duration) -> Result<ClientBuilder> {
    let builder = Client::builder().tls_backend_preconfigured(tls::client_config(DEFAULT_VERSIONS)?);
    Ok(builder.connect_timeout(stall_timeout).read_timeout(stall_timeout).timeout(DOWNLOAD_TIMEOUT))
}

async fn download(client: ClientBuilder, url: &str, size: usize, bar: &ProgressBar) -> Result<Vec<u8>> {
    let mut response = client.build()?.get(url).send().await?.error_for_status()?;
    bar.set_style(ProgressStyle::with_template("{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left")?);
    let mut bytes = Vec::new();
    while bytes.len() < size
        && let Some(chunk) = response.chunk().await?
    {
        bytes.extend_from_slice(&chunk);
        bar.set_position(bytes.len() as u64);
    }
    Ok(bytes)
}

/// Writes the file whole or not at all, also where several servers share the folder.
fn save(bytes: &[u8], sha256: &str, path: &Path) -> Result<()> {
    ensure!(hash_of(bytes) == sha256, "what came is not the file that was expected");
    let folder = path.parent().context("the file has no folder")?;
    fs::create_dir_all(folder)?;
    let mut temporary = NamedTempFile::new_in(folder)?;
    temporary.write_all(bytes)?;
    temporary.persist(path)?;
    Ok(())
}

fn hash_of(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    use super::*;

    #[tokio::test]
    async fn a_download_that_stalls_is_given_up() {
        for sent in ["", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"] {
            let hub = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/", hub.local_addr().unwrap());
            // Its result keeps the connection open.
            let stall = async {
                let (mut connection, _) = hub.accept().await.unwrap();
                _ = connection.read(&mut [0; 1024]).await.unwrap();
                connection.write_all(sent.as_bytes()).await.unwrap();
                connection
            };
            let client = client(Duration::from_millis(300)).unwrap().no_proxy();
            let bar = ProgressBar::hidden();
            let (outcome, _connection) = tokio::join!(download(client, &url, 9, &bar), stall);
            let error = outcome.unwrap_err();
            assert!(error.downcast_ref().is_some_and(reqwest::Error::is_timeout), "{error:#}");
        }
    }
}
