import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses small segments, as a managed cluster does, and compaction for topics named "plain-...". */
public class SegmentPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String bytes = request.configs().get("segment.bytes");
        if (request.topic().startsWith("__")) return;
        if (bytes != null && Long.parseLong(bytes) < 52_428_800) throw new PolicyViolationException("too small");
        if (request.topic().startsWith("plain-") && "compact".equals(request.configs().get("cleanup.policy")))
            throw new PolicyViolationException("no compaction here");
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
