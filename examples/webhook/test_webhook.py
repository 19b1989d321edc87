from tracespool.testing import BackendContract
from tracespool_webhook import Webhook


class TestWebhook(BackendContract):
    backend = Webhook
    settings = {"url": "{url}"}
