//! Encodes files as UnixFS: raw chunks under a balanced tree of DAG-PB nodes. The layout follows the defaults of
//! `ipfs-unixfs-importer`, so a file has the same CID here as there.

use prost::Message;

use super::{Cid, Codec};
use crate::{Error, Result};

const MAX_LINKS: usize = 174;
// The two values of `UnixFsData::kind` that hold a file's bytes.
const RAW: i32 = 0;
const FILE: i32 = 2;

pub type Block = (Cid, Vec<u8>);

/// DAG-PB's `PBNode`.
#[derive(Message)]
struct DagNode {
    #[prost(bytes = "vec", optional, tag = 1)]
    data: Option<Vec<u8>>,
    #[prost(message, repeated, tag = 2)]
    links: Vec<DagLink>,
}

/// DAG-PB's `PBLink`.
#[derive(Message)]
struct DagLink {
    #[prost(bytes = "vec", tag = 1)]
    hash: Vec<u8>,
    #[prost(bytes = "vec", optional, tag = 2)]
    name: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = 3)]
    tree_size: Option<u64>,
}

/// UnixFS's `Data`, which is encoded in the `data` of a node.
#[derive(Message)]
struct UnixFsData {
    #[prost(int32, required, tag = 1)]
    kind: i32,
    #[prost(bytes = "vec", optional, tag = 2)]
    data: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = 3)]
    size: Option<u64>,
    #[prost(uint64, repeated, packed = "false", tag = 4)]
    part_sizes: Vec<u64>,
}

/// The root of a file's tree, or of a subtree.
#[derive(Clone, Copy)]
pub struct FileTree {
    pub cid: Cid,
    file_size: u64,
    /// The size of all the blocks in the tree, inner nodes included.
    tree_size: u64,
}

/// One decoded block of a file. Its own bytes come first, and then those of the blocks that it links to.
pub struct FilePart {
    pub data: Vec<u8>,
    pub links: Vec<Cid>,
    /// The size of `data` and of all linked data. It is what the block claims, and is not verified here.
    pub size: u64,
}

impl FileTree {
    pub fn leaf(cid: Cid, size: u64) -> Self {
        Self { cid, file_size: size, tree_size: size }
    }

    /// Builds the tree over a file's chunks, and returns its root and its inner nodes. Returns `None` for no chunks.
    pub fn build(mut level: Vec<Self>) -> Option<(Self, Vec<Block>)> {
        let mut nodes = Vec::new();
        while level.len() > 1 {
            level = level.chunks(MAX_LINKS).map(|children| Self::parent(children, &mut nodes)).collect();
        }
        Some((level.pop()?, nodes))
    }

    fn parent(children: &[Self], nodes: &mut Vec<Block>) -> Self {
        let part_sizes: Vec<u64> = children.iter().map(|child| child.file_size).collect();
        let file_size = part_sizes.iter().sum();
        let file = UnixFsData { kind: FILE, data: None, size: Some(file_size), part_sizes };
        let link = |child: &Self| DagLink {
            hash: child.cid.to_bytes(),
            name: Some(Vec::new()),
            tree_size: Some(child.tree_size),
        };
        // DAG-PB puts the links before the data, but `prost` writes fields in the order of their tags.
        let mut block = DagNode { data: None, links: children.iter().map(link).collect() }.encode_to_vec();
        block.extend(DagNode { data: Some(file.encode_to_vec()), links: Vec::new() }.encode_to_vec());

        let cid = Cid::of(Codec::DagPb, &block);
        let tree_size = block.len() as u64 + children.iter().map(|child| child.tree_size).sum::<u64>();
        nodes.push((cid, block));
        Self { cid, file_size, tree_size }
    }
}

impl FilePart {
    /// Decodes a block. Only DAG-PB has links here: those inside DAG-JSON lead to other content, and are not followed.
    pub fn read(cid: Cid, block: Vec<u8>) -> Result<Self> {
        if cid.codec != Codec::DagPb {
            return Ok(Self { size: block.len() as u64, data: block, links: Vec::new() });
        }
        let read = || {
            let node = DagNode::decode(block.as_slice()).ok()?;
            let file = UnixFsData::decode(node.data?.as_slice()).ok().filter(|file| matches!(file.kind, RAW | FILE))?;
            let links = node.links.iter().map(|link| Cid::from_bytes(&link.hash)).collect::<Option<_>>()?;
            let data = file.data.unwrap_or_default();
            Some(Self { size: file.size.unwrap_or(data.len() as u64), data, links })
        };
        read().ok_or_else(|| Error::invalid(format!("{cid} is no part of a file; it may be a folder")))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn leaves(cid: Cid, nodes: &[(Cid, Vec<u8>)]) -> Vec<Cid> {
        match nodes.iter().find(|(node, _)| *node == cid) {
            Some((_, block)) => FilePart::read(cid, block.clone())
                .unwrap()
                .links
                .into_iter()
                .flat_map(|link| leaves(link, nodes))
                .collect(),
            None => vec![cid],
        }
    }

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn a_tree_has_its_chunks_in_order(count in 1..400_u32) {
            let chunks = Vec::from_iter((0..count).map(|number| Cid::of(Codec::Raw, &number.to_le_bytes())));
            let (tree, nodes) = FileTree::build(chunks.iter().map(|cid| FileTree::leaf(*cid, 4)).collect()).unwrap();
            prop_assert_eq!(leaves(tree.cid, &nodes), chunks);
            prop_assert_eq!(tree.file_size, 4 * u64::from(count));
        }

        #[test]
        fn a_node_that_is_cut_short_is_refused(cut in 1..100_usize) {
            let leaf = FileTree::leaf(Cid::of(Codec::Raw, b"chunk"), 5);
            let (tree, mut nodes) = FileTree::build(vec![leaf; 3]).unwrap();
            let mut block = nodes.remove(0).1;
            block.truncate(block.len() - cut);
            prop_assert!(FilePart::read(tree.cid, block).is_err());
        }
    }
}
