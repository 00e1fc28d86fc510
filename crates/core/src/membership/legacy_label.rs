//! Recognises the default label of the first release, which was `login@machine`, or `machine` for a user with no login.
//!
//! That release did not store whether the user chose a label, so the text is all there is to go by.

use nocturne_protocol::trust::Label;

/// Returns the label without the machine's name, or `None` if the label is not that default.
///
/// `default` is the label that the host gives a new identity.
pub fn without_machine_name(label: &Label, default: &Label, machine_name: &str) -> Option<Label> {
    if *label == Label::lossy(machine_name) {
        return Some(default.clone());
    }
    let (login, host) = label.as_str().rsplit_once('@')?;
    let names_this_machine = *label == Label::lossy(&format!("{login}@{machine_name}"));
    // The machine may have been renamed since, or the home moved. An email address is no machine's name.
    let names_another_machine = login == default.as_str() && (!host.contains('.') || host.ends_with(".local"));
    if names_this_machine || names_another_machine { Some(Label::lossy(login)) } else { None }
}
