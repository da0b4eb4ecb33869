"""The listeners, certificates and users of the tests' broker. All are made anew for each run."""

import secrets
import socket
import subprocess
import time
from contextlib import ExitStack

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from streamproc.kafka.connection import Connection

LISTENERS = {
    "PLAINTEXT": "PLAINTEXT",
    "CONTROLLER": "PLAINTEXT",
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "SCRAM": "SASL_SSL",
    "PLAIN": "SASL_SSL",
    "OAUTH": "SASL_SSL",
}
_MODULES = "org.apache.kafka.common.security"


class SecuredKafka:
    """Clients of the open listener and the user `admin` may do anything. Other users need ACLs."""

    def __init__(self, directory):
        self.directory = directory
        self.password, self.key_password = secrets.token_hex(12), secrets.token_hex(12)
        with ExitStack() as stack:
            held = {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in LISTENERS}
            self.ports = {name: server.getsockname()[1] for name, server in held.items()}
        signed = ("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
        self._certify("ca", "-noenc")
        self._certify("broker", "-noenc", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        self._certify("admin", "-passout", f"pass:{self.key_password}", *signed)
        pair = [(directory / name).read_text() for name in ("broker.key", "broker.pem")]
        (directory / "keystore.pem").write_text("".join(pair))

    def address(self, listener):
        return f"127.0.0.1:{self.ports[listener]}"

    def options(self):
        """For deploy/local-kafka."""
        scram = f"{_MODULES}.scram.ScramLoginModule required;"
        properties = {
            "listeners": ",".join(f"{name}://{self.address(name)}" for name in LISTENERS),
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in LISTENERS.items()),
            "num.network.threads": 2,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=admin",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.directory / "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.directory / "ca.pem",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.scram.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.scram.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.plain.plain.sasl.jaas.config": (
                f'{_MODULES}.plain.PlainLoginModule required user_admin="{self.password}";'
            ),
            # Kafka's own validator for unsigned tokens, which checks their subject, scope and expiry.
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": (
                f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
            ),
        }
        settings = [part for key, value in properties.items() for part in ("--set", f"{key}={value}")]
        return ["--controller-port", str(self.ports["CONTROLLER"]), *settings]

    def admin(self):
        return AdminClient({"bootstrap.servers": self.address("PLAINTEXT"), "log_level": 0})

    def add_user(self, name, mechanism="SCRAM-SHA-512"):
        """Returns the settings with which that user connects."""
        admin = self.admin()
        kind = ScramCredentialInfo(ScramMechanism[mechanism.replace("-", "_")], 4096)
        request = UserScramCredentialUpsertion(name, kind, self.password.encode())
        admin.alter_user_scram_credentials([request])[name].result(30)
        settings = self.trusting("SCRAM", sasl_mechanism=mechanism, sasl_username=name, sasl_password=self.password)
        # The broker learns of the user a moment after the controller.
        AdminClient(Connection(**settings).confluent()).list_topics(timeout=30)
        return settings

    def trusting(self, listener, **settings):
        return {"broker": self.address(listener), "ssl_ca_file": self.directory / "ca.pem", **settings}

    def allow(self, user, kind, name, *operations, pattern="LITERAL"):
        admin = self.admin()
        resource = ResourceType[kind], name, ResourcePatternType[pattern]
        for operation in operations:
            rule = *resource, f"User:{user}", "*", AclOperation[operation], AclPermissionType.ALLOW
            acl = AclBinding(*rule)
            admin.create_acls([acl])[acl].result(30)
            while not admin.describe_acls(AclBindingFilter(*rule)).result(30):
                time.sleep(0.05)

    def allow_a_worker(self, user, topic):
        """The rights that docs/how-to/connecting.md lists."""
        self.allow(user, "TOPIC", topic, "READ")
        self.allow(user, "TOPIC", f"{topic}.", "READ", "WRITE", "CREATE", pattern="PREFIXED")
        self.allow(user, "GROUP", "streamproc.", "READ", pattern="PREFIXED")

    def _certify(self, name, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key")
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
        subprocess.run(command, cwd=self.directory, check=True, capture_output=True)
