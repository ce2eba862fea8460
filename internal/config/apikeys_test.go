package config

import (
	"strings"
	"testing"
	"time"

	"keeper/internal/base/keysource"
	"keeper/internal/rules/access"
)

const (
	apiKey    = "HIDDEN-HIDDEN-HIDDEN"
	keyHead   = "[[api_keys]]\nname = 'worker'\nkey = '" + apiKey + "'\n" // lines 3 to 5
	workerKey = keyHead + "allow = ['tokens']\n"
)

func TestAPIKeysAreReadWithTheirLimits(t *testing.T) {
	enter(t, "sync.key", "\uFEFFthe-key-of-the-sync-worker\r\n")
	c := parse(t, head+workerKey+"[[api_keys]]\nname = 'sync'\nkey_file = 'sync.key'\nallow = ['Read', 'write', 'read']\n"+
		"providers = ['class']\nid_prefix = 'au-'\n"+class+"client_secret = 'a'\n")
	equal(t, c.APIKeys.Keys(), []*access.Key{
		{Name: "worker", Secret: apiKey, Allow: []access.Action{access.Tokens}},
		{Name: "sync", Secret: "the-key-of-the-sync-worker", Allow: []access.Action{access.Read, access.Write},
			Limits: access.Limits{Providers: []string{"class"}, IDPrefix: "au-"}},
	})
}

func TestTheStoresKeyIsNotFetchedByLoading(t *testing.T) {
	dir := enter(t)
	c := parse(t, head+"[store]\nkey_command = ['bin/absent', '-d', '$CREDENTIALS_DIRECTORY/key.enc']\npostgres_url = 'host=db'")
	equal(t, c.Store.KeySource.(*keysource.Command), &keysource.Command{
		Args: []string{dir + "/bin/absent", "-d", "/etc/keeper/credentials/key.enc"}, Dir: dir, Timeout: 30 * time.Second})
	c = parse(t, head+"[store]\nkey_env = '$UNSET'")
	if c.Store.KeySource != keysource.Env("UNSET") || c.Store.GenerateKey || c.Store.KeyFile != "" {
		t.Errorf("got %+v", c.Store)
	}
}

func TestEachMistakeInAKeyIsReportedOnceByLineWithNoSecret(t *testing.T) {
	enter(t, "keeper-data/api.key", "HIDDEN-AND-GENERATED\n", "short", "HIDDEN")
	entry := func(lines ...string) string { return "[[api_keys]]\n" + strings.Join(lines, "\n") + "\n" }
	const read = "allow = ['read']"
	for text, want := range map[string]string{
		keyHead:                                                           "3: api_keys.allow: missing or empty",
		keyHead + "allow = []":                                            "6: api_keys.allow: missing or empty",
		keyHead + "allow = 'read'":                                        "6: api_keys.allow: not a list",
		keyHead + "alow = ['read']":                                       "6: api_keys.alow: unknown key; did you mean allow?",
		keyHead + "allow = [\n'read',\n'token']":                          `8: api_keys.allow: "token" is not an action; use "tokens"`,
		keyHead + "allow = ['" + apiKey + "']":                            "6: api_keys.allow: entry 1 is not an action",
		workerKey + "providers = ['klass']":                               `7: api_keys.providers: "klass" is not a configured provider`,
		workerKey + "providers = []":                                      "7: api_keys.providers: empty",
		workerKey + "provider = 'class'":                                  "7: api_keys.provider: unknown key; did you mean providers?",
		workerKey + "id_prefix = ''":                                      "7: api_keys.id_prefix: empty",
		workerKey + "id_prefix = 'au-*'":                                  "7: api_keys.id_prefix: a prefix is plain text",
		workerKey + "id_prefix = ' au'":                                   "7: api_keys.id_prefix: no id can begin",
		workerKey + "key_env = 'HIDDEN'":                                  "7: api_keys.key_env: the secret is also given on line 5",
		"[api_keys]\nkey = 'HIDDEN'":                                      "3: api_keys: not a list of sections; head each one [[api_keys]]",
		"[api_keys.worker]\nkey = 'HIDDEN'":                               "3: api_keys: not a list of sections",
		"api_keys = ['HIDDEN']":                                           "3: api_keys: not a section; put its keys under a heading [[api_keys]], in double",
		entry("key = '"+apiKey+"'", read):                                 "3: api_keys.name: missing",
		entry("name = 'a'", read):                                         "3: api_keys.key: missing",
		entry("name = 'a'", "key_file = 'short'", read):                   "5: api_keys.key_file: shorter than 16",
		entry("name = 'a'", "key = 'Bearer "+apiKey+"'", read):            "5: api_keys.key: a key goes into an HTTP header",
		entry("name = 'a b'", "key = '"+apiKey+"'", read):                 "4: api_keys.name: the name goes into the log",
		entry("name = '"+apiKey+"'", "key = '"+apiKey+"'", read):          "4: api_keys.name: the name goes into the log",
		workerKey + entry("name = 'Worker'", "key = '"+apiKey+"2'", read): "8: api_keys.name: the key on line 4 has this name too",
		workerKey + entry("name = 'b'", "key = '"+apiKey+"'", read):       "9: api_keys.key: the same as the key on line 5",
		workerKey + "[server]\napi_key = '" + apiKey + "'":                "5: api_keys.key: the same as the server's API key",
		entry("name = 'a'", "key_file = 'keeper-data/api.key'", read):     "5: api_keys.key: the same as the server's API key",

		"[store]\nkey = 'HIDDEN'":                         "4: store.key: unknown key",
		"[store]\nkey_env = 'A'\nkey_command = ['a']":     "5: store.key_command: the store's key is also given on line 4",
		"[store]\nkey_env = 'HIDDEN='":                    "4: store.key_env: not the name of a variable",
		"[store]\nkey_command = 'echo HIDDEN'":            "4: store.key_command: not a list",
		"[store]\nkey_command = ['echo HIDDEN']":          "4: store.key_command: no shell splits this",
		"[store]\nkey_command = ['a', '|', 'HIDDEN']":     "4: store.key_command: no shell runs this",
		"[store]\nkey_command = []":                       "4: store.key_command: no program is named",
		"[store]\nkey_command = [5]":                      "4: store.key_command: not text",
		"[store]\nkey_timeout = '5s'":                     "4: store.key_timeout: this limits key_command",
		"[store]\nkey_command = ['a']\nkey_timeout = '5'": "5: store.key_timeout: not a duration",
	} {
		_, err := New([]byte(head+text), "keeper.toml")
		if err == nil || !strings.HasPrefix(err.Error(), "keeper.toml:"+want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "HIDDEN") {
			t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
		}
	}
}
