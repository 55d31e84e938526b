//! Owners, modes, times, attributes and access lists: reading them, and setting them.

mod accounts;
mod acl;
mod attributes;
mod describe;
mod inherit;
mod set;

pub(crate) use accounts::{Accounts, Ids};
pub(crate) use acl::{Acl, without_group_rights};
pub(crate) use attributes::{AttributeReader, Attributes, has_attribute};
pub(crate) use describe::{Described, Gap, MetaReader, MetaRules, body_of, has_body};
pub(crate) use inherit::{copy_metadata, inherit_permissions};
pub(crate) use set::{make_node, set_mode, set_mode_at, set_owner, set_time, status_of};
