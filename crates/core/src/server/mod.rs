//! All that a browser's build leaves out: holding records for others, the HTTP routes, the gateways, and what needs a
//! file system or a process of its own. Node has this too, as a client, and then opens only the parts that a client
//! uses.

mod doctor;
mod erasure;
pub(crate) mod gateways;
mod handle;
pub mod http;
mod knowledge;
mod live;
mod membership;
pub(crate) mod peers;
mod pin_worker;
mod repair;
mod replica;
mod vitals;
mod votes;

pub use gateways::ElmnetConfig;
pub use handle::Server;
pub use knowledge::EmbedRequest;
