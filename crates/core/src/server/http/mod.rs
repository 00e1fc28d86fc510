//! The HTTP routes, written once for every host that serves them. Only the gateways reveal an entry or a member.
//!
//! A host passes each [`Request`] to [`respond`], and sends the [`Response`]. It has the dashboard's files, each also
//! as `NAME.br` and `NAME.gz`, and a response only names the one to send.

mod files;
mod request;
mod response;
mod routes;
mod status;

pub use request::{Dashboard, Request};
pub use response::{Body, Response};
pub use routes::respond;
