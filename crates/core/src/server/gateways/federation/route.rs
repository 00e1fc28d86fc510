//! MESH's routes, with the types of envelope that each takes and returns.

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Announce,
    Search,
    Sync,
    Peers,
    Register,
    SearchDirectory,
}

impl Route {
    pub fn from_path(path: &str) -> Option<Self> {
        let all = [Self::Announce, Self::Search, Self::Sync, Self::Peers, Self::Register, Self::SearchDirectory];
        all.into_iter().find(|route| route.path() == path)
    }

    pub fn path(self) -> &'static str {
        match self {
            Self::Announce => "mesh/v1/announce",
            Self::Search => "mesh/v1/search",
            Self::Sync => "mesh/v1/sync",
            Self::Peers => "mesh/v1/peers",
            Self::Register => "directory/register",
            Self::SearchDirectory => "directory/search",
        }
    }

    /// A signature counts only on these types. Anyone can get a node to sign a reply, and could pass that off as a
    /// request.
    pub fn request_types(self) -> &'static [&'static str] {
        match self {
            Self::Announce => &["publication", "revocation"],
            Self::Search | Self::SearchDirectory => &["search", "searchRequest", "directorySearch"],
            Self::Sync => &["syncRequest", "sync"],
            Self::Peers => &["peersRequest"],
            Self::Register => &["register", "registration"],
        }
    }

    pub fn reply_type(self) -> &'static str {
        match self {
            Self::Announce | Self::Register => "ack",
            Self::Search | Self::SearchDirectory => "searchResponse",
            Self::Sync => "syncResponse",
            Self::Peers => "peers",
        }
    }
}
