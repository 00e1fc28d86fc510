//! Where a record comes from. Admission decides by it what to check, whom to charge and whether to queue the record.

use nocturne_protocol::ports::PeerId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordSource {
    /// This node's own user wrote it. If it is shared, it goes into the outbox.
    Local,
    /// It came through one of this server's gateways. It goes into the outbox too.
    Gateway,
    /// A peer asks this node to hold it.
    Peer(PeerId),
    /// A peer sends a record of its own again, because this node has lost it.
    Restored(PeerId),
    /// This node has fetched it from a server, to hold it or because it follows its domain.
    Pulled(PeerId),
    /// A holder showed it to this node, which caches it while it has room.
    Seen(PeerId),
}

impl RecordSource {
    /// Returns the peer that asks this node to hold the record, if one does.
    pub(super) fn sender(self) -> Option<PeerId> {
        match self {
            Self::Peer(sender) | Self::Restored(sender) => Some(sender),
            Self::Local | Self::Gateway | Self::Pulled(_) | Self::Seen(_) => None,
        }
    }
}
