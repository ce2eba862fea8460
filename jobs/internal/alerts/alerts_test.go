package alerts

import (
	"bytes"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestEveryTopicIsAHeadingOfTheTroubleshootingPage(t *testing.T) {
	source, err := os.ReadFile("alerts.go")
	page, err2 := os.ReadFile("../../../docs/troubleshooting.md")
	topics := regexp.MustCompile(`topic\{"(.*)"\}`).FindAllSubmatch(source, -1)
	if err != nil || err2 != nil || len(topics) == 0 {
		t.Fatal(err, err2, len(topics))
	}
	for _, topic := range topics {
		if !bytes.Contains(page, fmt.Appendf(nil, "\n## %s\n", topic[1])) {
			t.Errorf("the page lacks %q", topic[1])
		}
	}
	if body := trouble(time.Time{}, halted, "subject", "text").Body; !strings.Contains(body, "troubleshooting.md#a-provider-is-halted") {
		t.Errorf("an alert ends %q", body)
	}
}
