//! Windows. It has no modes: what is made in a folder takes that folder's permissions, which in a user's profile are
//! private.
//!
//! The local socket is a named pipe. Any user can list pipes, open one to read, and take the name of one that has
//! closed. So each host makes up a name and two passwords, and writes them, a line each, where the socket would be. A
//! client says the first and the host answers with the second, before either says anything else.
//! The Node host's `named-pipe.ts` does the same.

use std::{
    env,
    fs::{self, OpenOptions},
    io, mem,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::windows::named_pipe::{ClientOptions, NamedPipeClient, NamedPipeServer, ServerOptions},
    signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown},
    time::{sleep, timeout},
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const ERROR_PIPE_BUSY: i32 = 231;

pub fn make_private_folder(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)
}

pub fn private_file() -> OpenOptions {
    OpenOptions::new()
}

/// Windows lets nobody put another file in the place of an open database, so files need not be told apart.
pub fn file_id(_file: &fs::Metadata) -> u64 {
    0
}

pub fn usual_cache_folder() -> Option<PathBuf> {
    let stated = env::var_os("LOCALAPPDATA").filter(|folder| !folder.is_empty());
    stated.map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(r"AppData\Local")))
}

/// The signals are caught from this call on, and not only once the future is awaited.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = ctrl_c()?;
    let mut quit = ctrl_break()?;
    let mut close = ctrl_close()?;
    let mut shutdown = ctrl_shutdown()?;
    Ok(async move {
        tokio::select! { _ = interrupt.recv() => {}, _ = quit.recv() => {}, _ = close.recv() => {}, _ = shutdown.recv() => {} }
    })
}

pub struct Listener {
    name: String,
    passwords: [String; 2],
    /// Each client takes an instance of the pipe. One is always open, so that the name is never free.
    next: NamedPipeServer,
}

impl Listener {
    pub fn bind(path: &Path) -> io::Result<Self> {
        let name = format!(r"\\.\pipe\nocturne-{}", random_hex()?);
        let client_password = random_hex()?;
        let host_password = random_hex()?;
        let next = ServerOptions::new().first_pipe_instance(true).create(&name)?;
        fs::write(path, format!("{name}\n{client_password}\n{host_password}\n"))?;
        Ok(Self { name, passwords: [client_password, host_password], next })
    }

    /// The inner future gives the stream once the client is known to be the owner.
    pub async fn accept(&mut self) -> io::Result<impl Future<Output = io::Result<NamedPipeServer>> + use<>> {
        let connected = self.next.connect().await;
        let mut pipe = mem::replace(&mut self.next, ServerOptions::new().create(&self.name)?);
        let [client_password, host_password] = self.passwords.clone();
        connected.map(|()| async move {
            expect_password(&mut pipe, &client_password).await?;
            pipe.write_all(host_password.as_bytes()).await.map(|()| pipe)
        })
    }
}

pub async fn connect(path: &Path) -> io::Result<NamedPipeClient> {
    let text = fs::read_to_string(path)?;
    let [name, client_password, host_password, ""] = text.split('\n').collect::<Vec<_>>()[..] else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    let open = async {
        loop {
            match ClientOptions::new().open(name) {
                Err(error) if error.raw_os_error() == Some(ERROR_PIPE_BUSY) => sleep(Duration::from_millis(20)).await,
                opened => return opened,
            }
        }
    };
    let mut pipe = timeout(HANDSHAKE_TIMEOUT, open).await??;
    timeout(HANDSHAKE_TIMEOUT, pipe.write_all(client_password.as_bytes())).await??;
    expect_password(&mut pipe, host_password).await.map(|()| pipe)
}

async fn expect_password(pipe: &mut (impl AsyncRead + Unpin), password: &str) -> io::Result<()> {
    let mut received = vec![0; password.len()];
    timeout(HANDSHAKE_TIMEOUT, pipe.read_exact(&mut received)).await??;
    if received == password.as_bytes() { Ok(()) } else { Err(io::ErrorKind::PermissionDenied.into()) }
}

fn random_hex() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
