//! Fetches the model from Hugging Face, and checks each file against its hash.

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use nocturne_protocol::ports::{MODEL, MODEL_REVISION, ModelFile};
use reqwest::{Client, ClientBuilder};
use tempfile::NamedTempFile;
use tokio::{sync::oneshot, task::spawn_blocking};
use tokio_rustls::rustls::DEFAULT_VERSIONS;

use super::cache;
use crate::tls;

/// A slow download has an hour, and one that has stalled only half a minute.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(3600);
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

/// What the user is told before a download.
pub fn announcement(folder: &Path) -> String {
    let megabytes = cache::TOTAL_BYTES.div_ceil(1_000_000);
    format!("Downloading the model for search by meaning, {MODEL} ({megabytes} MB), to {}", folder.display())
}

/// Returns the model's folder in the cache. If the model has to be downloaded first, the log says so.
pub async fn ensure_cached(shows_progress: bool) -> Result<PathBuf> {
    let folder = cache::folder()?;
    let checked = folder.clone();
    if !spawn_blocking(move || cache::is_complete(&checked)).await? {
        tracing::info!("{}; --no-semantic does without", announcement(&folder));
        fetch(&folder, shows_progress).await?;
    }
    Ok(folder)
}

/// A file that is there and whole is not fetched again.
pub async fn fetch(folder: &Path, shows_progress: bool) -> Result<()> {
    // It gets a thread of its own, because a stop would have to wait for one of tokio's, as while a name is looked up.
    let folder = folder.to_owned();
    let (sender, receiver) = oneshot::channel();
    thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        _ = sender.send(runtime.map(|runtime| runtime.block_on(fetch_missing(&folder, shows_progress))));
    });
    receiver.await??
}

async fn fetch_missing(folder: &Path, shows_progress: bool) -> Result<()> {
    let hub = env::var("HF_ENDPOINT").ok().filter(|hub| !hub.is_empty()).unwrap_or("https://huggingface.co".into());
    for file in cache::FILES.iter().filter(|file| !cache::has(folder, file)) {
        let url = format!("{}/{MODEL}/resolve/{MODEL_REVISION}/{}", hub.trim_end_matches('/'), file.name);
        let bar = if shows_progress { ProgressBar::new(file.size as u64) } else { ProgressBar::hidden() };
        let downloaded = download(client(STALL_TIMEOUT)?, &url, file.size, &bar).await;
        bar.finish_and_clear();
        let saved = downloaded.and_then(|bytes| save(&bytes, file, folder));
        saved.with_context(|| format!("could not download {url} (--model-dir reads it from a folder)"))?;
    }
    Ok(())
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
fn save(bytes: &[u8], file: &ModelFile, folder: &Path) -> Result<()> {
    ensure!(cache::is_genuine(bytes, file), "what came is not the file that was expected");
    let path = folder.join(file.name);
    let folder = path.parent().context("the file has no folder")?;
    fs::create_dir_all(folder)?;
    let mut temporary = NamedTempFile::new_in(folder)?;
    temporary.write_all(bytes)?;
    temporary.persist(&path)?;
    Ok(())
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
