//! A revocation, an amendment or a change of key that is signed, and not yet in the ledger.

use std::rc::Rc;

use nocturne_protocol::{
    record::Hash,
    trust::{Grant, Roster},
};

use crate::replica::Ledger;

pub struct TrustChange {
    /// What the change is, as the start of a sentence.
    pub title: String,
    pub grants: Vec<Rc<Grant>>,
    /// The grants that a preview treats as if enough others had signed them too.
    pub assumed_complete: Vec<Hash>,
    /// How many operators have signed it, counting this one.
    pub signatures: usize,
    /// How many signatures it needs to take effect.
    pub needed: usize,
    /// A sentence that the signer should read.
    pub caveat: Option<String>,
}

impl TrustChange {
    /// Returns a change that needs nobody else's signature.
    pub fn unilateral(title: String, grants: Vec<Rc<Grant>>) -> Self {
        Self { title, grants, assumed_complete: Vec::new(), signatures: 1, needed: 1, caveat: None }
    }

    pub fn has_enough_signatures(&self) -> bool {
        self.signatures >= self.needed
    }

    /// Returns the roster as it will be once the change has enough signatures.
    pub fn resulting_roster(&self, ledger: &Ledger) -> Roster {
        ledger.roster_with(&self.grants, &self.assumed_complete)
    }
}
