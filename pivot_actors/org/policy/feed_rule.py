"""What an owner does when its own dataset looks broken."""

from pivot_actors.org.broken_feed import FEED_STOPPED, FeedChoice
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.policy.rule import Reasons, Rule


class BrokenFeedRule(Rule[FeedChoice]):
    default = "warn"
    help = (
        'if a dataset to predict is, as a whole, unlike that of training: `"warn"` the asker with a fixed text, keep '
        '`"quiet"`, or `"stop"` answering'
    )

    def after_reading(self, holding: Holding) -> Reasons:
        if holding.broken_feed and self.value == "stop":
            yield FEED_STOPPED
