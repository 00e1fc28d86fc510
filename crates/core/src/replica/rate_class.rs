//! The kinds of work that a mesh limits by the minute, and how a request counts against those limits.

use nocturne_protocol::trust::Policy;

/// Large things come in many pieces, so their limit is this many times that of lookups.
const PIECES_PER_LOOKUP: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RateClass {
    Write,
    Query,
    Lookup,
    Vote,
    Claim,
    /// A live message that is to be stored.
    Message,
    /// A live message that is to be passed on.
    Broadcast,
    /// A listing or a comparison, which a node often makes by itself. It is counted apart from what users ask for.
    Sync,
    /// One piece of something large, such as a file or a room's history.
    Transfer,
    /// An exchange of grants. Each key pays for itself, so that a stolen device cannot hold up its own revocation.
    Trust,
}

impl RateClass {
    pub const ALL: [Self; 10] = [
        Self::Write,
        Self::Query,
        Self::Lookup,
        Self::Vote,
        Self::Claim,
        Self::Message,
        Self::Broadcast,
        Self::Sync,
        Self::Transfer,
        Self::Trust,
    ];

    /// Returns how many a minute the policy allows one operator.
    pub fn per_minute(self, policy: &Policy) -> u32 {
        match self {
            Self::Write => policy.writes_per_minute,
            Self::Query => policy.queries_per_minute,
            Self::Lookup | Self::Sync => policy.lookups_per_minute,
            Self::Vote => policy.votes_per_minute,
            Self::Claim => policy.claims_per_minute,
            Self::Message | Self::Broadcast => policy.messages_per_minute,
            Self::Transfer | Self::Trust => policy.lookups_per_minute.saturating_mul(PIECES_PER_LOOKUP),
        }
    }

    /// Returns what a refusal calls the things that are counted.
    pub(super) fn plural_name(self) -> &'static str {
        match self {
            Self::Write => "writes",
            Self::Query => "queries",
            Self::Lookup => "lookups",
            Self::Vote => "votes",
            Self::Claim => "claims",
            Self::Message | Self::Broadcast => "messages",
            Self::Sync => "listings",
            Self::Transfer => "pieces of data",
            Self::Trust => "requests for grants",
        }
    }
}

/// How a request counts against its sender's rate limits.
#[derive(Clone, Copy)]
pub enum Rate {
    PerRequest(RateClass),
    /// The handler charges for each record, vote or message. The request is refused only if the limit is reached
    /// already.
    PerItem(RateClass),
    /// It is not counted, for the reason given.
    Exempt(&'static str),
}

impl Rate {
    pub const fn class(self) -> Option<RateClass> {
        match self {
            Self::PerRequest(class) | Self::PerItem(class) => Some(class),
            Self::Exempt(_reason) => None,
        }
    }
}
