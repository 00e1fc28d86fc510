//! The arguments and replies of the clients' requests about members and keys, for hosts that are written in Rust.
pub use super::admin::{
    amender::{AmendOptions, Rules},
    change_executor::ChangeReport,
    endorser::{EndorseArguments, EndorsementTicket},
    federator::{DefederateArguments, FederateOptions, FederatedNode},
    inviter::{Invite, InviteOptions},
    keys::{
        identity_backup::ExportKeyArguments,
        key_changer::{ForgetRecoveryKeyArguments, NewKey},
        key_publisher::{AttestOptions, PublishKeyArguments},
        key_recovery::RecoverOptions,
        key_resolver::{ResolveOptions, ResolvedKey},
    },
    member_revoker::RevokeOptions,
    provisioner::{ProvisionArguments, Provisioned},
};
pub use super::member_list::{Member, MemberAgent, MembersArguments, RevokedAgent, Revoker};
