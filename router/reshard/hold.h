#pragma once

#include "reshard/mover.h"

namespace treering::reshard {

/// The turnstile of a fleet: while the ticket lives, no router moves a key off any source. In case this router dies, a
/// hold ends by itself after `timeout`. The ticket must be let go on the mover's thread. Throws Obstacle.
Task<Turnstile::Ticket> hold_sources(Mover& mover);

}  // namespace treering::reshard
