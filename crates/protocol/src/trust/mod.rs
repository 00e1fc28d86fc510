//! Decides who is a member of a mesh.
//!
//! An *operator* is a person or an organisation, and each of its devices is an *agent*. The *genesis* names the
//! founders. Everything that an operator signs about trust afterwards is a *grant*: an endorsement of another operator,
//! a certificate for an agent, a revocation, and so on. The [`Roster`] is a pure function of the genesis and the set of
//! grants, whatever the order in which they arrived.
//!
//! No date is trusted, since a signer can backdate. A grant that takes trust away instead lists, by hash, the earlier
//! grants that it *keeps* valid.

mod attestation;
mod federation;
mod governance;
mod grant;
mod grant_set;
mod identity;
mod invitation;
mod key_history;
mod label;
mod nobulex;
mod policy;
mod roster;
mod statements;
mod ticket;
mod ticket_text;

pub use attestation::AttestationGraph;
pub use federation::{Federation, Introduction, TrustLevel, base_url};
pub use governance::AmendmentProposal;
pub use grant::{Grant, GrantBody, KeptGrantsPage};
pub use grant_set::GrantSet;
pub use identity::{Identity, IdentityDocument, OperatorKeys};
pub use invitation::{Applicant, Invitation, InvitationSecret};
pub use key_history::KeyHistory;
pub use label::Label;
pub use nobulex::{Attestation, IsoTime, KeyBinding, KeyChange, KeyRecord};
pub use policy::{Access, Policy, StartingWeight};
pub use roster::{MemberStatus, Operator, Roster};
pub use statements::{Amendment, Certificate, Endorsement, Genesis, GovernanceTerms, Revocation, Role};
pub use ticket::{InvitationTicket, MembershipProof, ProvisionTicket, RecoveryKey, Ticket, is_provisioned};
