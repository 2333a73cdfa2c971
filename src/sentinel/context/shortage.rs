//! What the driver has found when the open-file limit is too low.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DescriptorShortage {
    pub limit: usize,
    pub advised_limit: usize,
    pub links_wanted: usize,
    pub link_room: usize,
    pub client_room: usize,
}

impl DescriptorShortage {
    pub fn description(&self) -> String {
        format!(
            "The open-file limit of {} leaves room for {} clients and {} links. Servers and peers take {} links.",
            self.limit, self.client_room, self.link_room, self.links_wanted
        )
    }

    pub fn advice(&self) -> String {
        format!(
            "Raise the limit to {} or more (ulimit -n, LimitNOFILE in systemd, or prlimit while it runs).",
            self.advised_limit
        )
    }
}
