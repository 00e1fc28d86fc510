//! The subcommands, which make requests of the server that runs on the home.

mod command;
mod examples;
mod federation;
mod keys;
mod running_server;
mod trust;

pub use command::Command;
pub use examples::with_examples;
pub use running_server::RunningServer;
