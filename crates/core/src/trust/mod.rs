//! Who is a member. The answer is a pure function of the genesis and a set of grants, whatever their order.

mod grants;
mod identity;
mod invitation;
mod policy;
mod roster;
mod ticket;

pub use grants::{Certificate, Endorsement, Genesis, Grant, Role, Statement};
pub use identity::{Identity, IdentityDocument, Label};
pub use invitation::{Applicant, Invitation, InvitationSecret};
pub use policy::{Policy, parse_seconds};
pub use roster::{Agent, Roster};
pub use ticket::{InvitationTicket, Provision, Ticket, is_provisioned};
