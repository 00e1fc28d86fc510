//! The client protocol on a home's local socket, one message a line. The running server has one side, and the
//! subcommands have the other.

mod client;
mod server;

pub use client::call;
pub use server::ControlSocket;
