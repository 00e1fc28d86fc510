//! Who is a member. The answer is a pure function of the genesis and a set of grants, whatever their order.

mod acts;
mod attestation;
mod charter;
mod federation;
mod grants;
mod identity;
mod invitation;
mod keys;
mod nobulex;
mod policy;
mod roster;
mod ticket;

pub use acts::Acts;
pub use attestation::Attestations;
pub use charter::Proposal;
pub use federation::{Federation, Introduction, TrustLevel, base_url};
pub use grants::{Amendment, Certificate, Endorsement, Genesis, Grant, KeptActs, Revocation, Role, Statement, Terms};
pub use identity::{Identity, IdentityDocument, Label, OperatorKeys};
pub use invitation::{Applicant, Invitation, InvitationSecret};
pub use keys::KeyHistory;
pub use nobulex::{Attestation, Binding, IsoTime, KeyChange, KeyRecord};
pub use policy::{Access, Policy, StartingWeight};
pub use roster::{MemberStatus, Operator, Roster};
pub use ticket::{Credentials, InvitationTicket, Provision, RecoveryKey, Ticket, is_provisioned};

// OLD: use duration::setting_in_seconds
pub use crate::duration::setting_in_seconds as parse_seconds;
