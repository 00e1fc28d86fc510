//! The one switch between systems. Each supplies private files and folders, the local socket and the signals to stop.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub use system::{Listener, connect, file_id, make_private_folder, private_file, stop_signal, usual_cache_folder};
