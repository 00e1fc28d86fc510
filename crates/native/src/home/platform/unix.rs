//! Linux and macOS. The local socket is a Unix socket, and the mode of its folder keeps other users from it.

use std::{
    env,
    fs::{self, DirBuilder, OpenOptions, Permissions},
    future, io,
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, symlink},
    path::{Path, PathBuf},
};

use tempfile::TempDir;
use tokio::{
    net::{UnixListener, UnixStream},
    signal::unix::{SignalKind, signal},
};

/// A socket's path must fit in 104 bytes on macOS, and in 108 on Linux.
const MAX_SOCKET_PATH_BYTES: usize = 100;
const SIGXFSZ: i32 = 25;

pub fn make_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o700))
}

pub fn private_file() -> OpenOptions {
    OpenOptions::new().mode(0o600).clone()
}

/// Returns a number that differs between a file and one that was put in its place.
pub fn file_id(file: &fs::Metadata) -> u64 {
    file.ino()
}

pub fn usual_cache_folder() -> Option<PathBuf> {
    Some(env::home_dir()?.join(if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" }))
}

/// The signals are caught from this call on, and not only once the future is awaited.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Caught for good, so that a write past a file size limit fails like one to a full disk, and does not end the
    // process.
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

pub struct Listener {
    listener: UnixListener,
    _temporary_folder: Option<TempDir>,
}

impl Listener {
    /// Where the path is too long, it becomes a link to a socket in a private temporary folder.
    pub fn bind(path: &Path) -> io::Result<Self> {
        let fits = |path: &Path| path.as_os_str().len() <= MAX_SOCKET_PATH_BYTES;
        if fits(path) {
            return Ok(Self { listener: UnixListener::bind(path)?, _temporary_folder: None });
        }
        let parent =
            if fits(&env::temp_dir().join("nocturne-XXXXXX/socket")) { env::temp_dir() } else { "/tmp".into() };
        let private = Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix("nocturne-").permissions(private).tempdir_in(parent)?;
        let listener = UnixListener::bind(folder.path().join("socket"))?;
        symlink(folder.path().join("socket"), path)?;
        Ok(Self { listener, _temporary_folder: Some(folder) })
    }

    /// The inner future gives the stream once the client is known to be the owner, which here is at once.
    pub async fn accept(&mut self) -> io::Result<impl Future<Output = io::Result<UnixStream>> + use<>> {
        Ok(future::ready(Ok(self.listener.accept().await?.0)))
    }
}

pub async fn connect(path: &Path) -> io::Result<UnixStream> {
    let Ok(target) = fs::read_link(path) else { return UnixStream::connect(path).await };
    // A dead host's link outlives its temporary folder, whose name another user could then take.
    let owner = |path: &Path| fs::symlink_metadata(path).map(|metadata| metadata.uid());
    if owner(target.parent().unwrap_or(&target))? != owner(path)? {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    UnixStream::connect(target).await
}
