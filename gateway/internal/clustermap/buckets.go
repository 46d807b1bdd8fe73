package clustermap

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// Manager is the gateway, to one management request.
type Manager interface {
	// Enter logs in and selects a bucket. It ends with Done, LoginFailed, Denied or Failure.
	Enter(user, password, bucket string) wire.Reply
	// The others follow Enter, and concern its bucket.
	Bucket() Bucket
	Flush() wire.Reply
	Change(manifest.Change) wire.Reply
}

// Bucket is what a client may learn of its namespace.
type Bucket struct {
	Manifest     manifest.Manifest
	FlushEnabled bool
	MaxTTL       int64 // in seconds
}

// answer is a response.
type answer struct {
	status int
	body   []byte
}

// refusal has the shape in which SDKs look for a cause.
func refusal(status int, why string) answer {
	body, _ := json.Marshal(map[string]map[string]string{"errors": {"_": why}}) //nolint:errchkjson // Texts cannot fail.
	return answer{status, body}
}

const keyValueOnly = "RedCouch Gateway serves key-value calls only"

var (
	unserved = refusal(http.StatusNotImplemented, "not supported: "+keyValueOnly)
	// missingFeature is how SDKs learn of one, but only in calls on scopes and on the
	// own password. In the others they would blame the caller's arguments.
	missingFeature = refusal(http.StatusBadRequest, "Not allowed on this version of cluster: "+keyValueOnly)
)

// route is a management call.
type route func(Manager, *http.Request) answer

const bucketPath = "/pools/default/buckets/{bucket}"

var routes = map[string]route{
	"GET /whoami": func(Manager, *http.Request) answer {
		return answer{http.StatusOK, []byte(`{"id":"","domain":"anonymous","roles":[]}`)}
	},
	"POST /controller/changePassword": func(Manager, *http.Request) answer { return missingFeature },

	"GET " + bucketPath:                          func(m Manager, r *http.Request) answer { return describe(r, m.Bucket()) },
	"POST " + bucketPath + "/controller/doFlush": func(m Manager, _ *http.Request) answer { return answerOf(m.Flush(), nil) },
	"GET " + bucketPath + "/scopes": func(m Manager, _ *http.Request) answer {
		return answer{http.StatusOK, m.Bucket().Manifest.Couchbase()}
	},
	"POST " + bucketPath + "/scopes":                              change(manifest.Create),
	"DELETE " + bucketPath + "/scopes/{scope}":                    change(manifest.Drop),
	"POST " + bucketPath + "/scopes/{scope}/collections":          change(manifest.Create),
	"PATCH " + bucketPath + "/scopes/{scope}/collections/{name}":  change(manifest.Update),
	"DELETE " + bucketPath + "/scopes/{scope}/collections/{name}": change(manifest.Drop),
}

// serve lets only a bucket's own users through to a call on it.
func (call route) serve(m Manager, r *http.Request) answer {
	bucket := r.PathValue("bucket")
	user, password, given := r.BasicAuth()
	switch {
	case !strings.Contains(r.Pattern, bucketPath):
		return call(m, r)
	case !store.ValidNamespace(bucket):
		return unserved
	case !given && r.Pattern == "GET "+bucketPath:
		return describe(r, Bucket{}) // which does not even tell whether it is in use
	case !given:
		return answerOf(wire.Reply{Outcome: wire.LoginRequired}, nil)
	}
	switch reply := m.Enter(user, password, bucket); reply.Outcome {
	case wire.Done:
		return call(m, r)
	case wire.Denied:
		return refusal(http.StatusNotFound, "Requested resource not found: the user has no such bucket")
	default:
		return answerOf(reply, nil)
	}
}

func answerOf(reply wire.Reply, body []byte) answer {
	switch err := reply.Err; {
	case reply.Outcome == wire.Done:
		return answer{http.StatusOK, body}
	case reply.Outcome == wire.FlushDisabled:
		return refusal(http.StatusBadRequest, "Flush is disabled for the bucket, by the setting flush_enabled")
	case reply.Outcome == wire.Denied:
		return refusal(http.StatusForbidden, "the user is read-only, or may not flush")
	case reply.Outcome == wire.Unknown:
		return missingFeature
	case reply.Outcome != wire.Failure:
		return refusal(http.StatusUnauthorized, "the user or the password is wrong or missing")
	case errors.Is(err, manifest.ErrNotFound):
		return refusal(http.StatusNotFound, err.Error())
	case errors.Is(err, manifest.ErrExists), errors.Is(err, manifest.ErrInvalid):
		return refusal(http.StatusBadRequest, err.Error())
	default:
		return refusal(http.StatusServiceUnavailable, wire.Explain(err))
	}
}

func change(action manifest.Action) route {
	return func(m Manager, r *http.Request) answer {
		c := manifest.Change{Action: action, Entry: manifest.Entry{Scope: r.PathValue("scope"), Name: r.PathValue("name")}}
		switch name := r.PostFormValue("name"); {
		case action != manifest.Create:
		case name == "":
			return refusal(http.StatusBadRequest, "the name is missing")
		case c.Scope == "":
			c.Scope = name
		default:
			c.Name = name
		}
		var err error
		if text := r.PostFormValue("maxTTL"); text != "" {
			c.MaxTTL, err = strconv.ParseInt(text, 10, 32)
		}
		switch {
		case err != nil:
			return refusal(http.StatusBadRequest, "maxTTL is no number of seconds")
		case r.PostFormValue("history") == "true":
			return missingFeature
		}
		reply := m.Change(c)
		return answerOf(reply, fmt.Appendf(nil, `{"uid":"%x"}`, m.Bucket().Manifest.UID))
	}
}

// describe gives a bucket's settings. The SDKs that are built on C++ abort if a field
// is missing. The Java SDK waits until every node listed is healthy: the one node is
// this gateway, which can serve any key.
func describe(r *http.Request, b Bucket) answer {
	name, controllers := r.PathValue("bucket"), "{}" // A valid name needs no escaping.
	if b.FlushEnabled {
		controllers = `{"flush":"/pools/default/buckets/` + name + `/controller/doFlush"}`
	}
	host, _ := json.Marshal(r.Host) //nolint:errchkjson // A text cannot fail.
	return answer{http.StatusOK, fmt.Appendf(nil, `{"name":"%s","uuid":"%032x","bucketType":"ephemeral","quota":{"ram":0,"rawRAM":0},`+
		`"replicaNumber":0,"evictionPolicy":"nruEviction","conflictResolutionType":"seqno","compressionMode":"off",`+
		`"durabilityMinLevel":"none","maxTTL":%d,"controllers":%s,"nodes":[{"status":"healthy","clusterMembership":"active",`+
		`"thisNode":true,"hostname":%s,"version":"7.0.0-0000-community","services":["kv"],"ports":{}}]}`,
		name, hashName(name), b.MaxTTL, controllers, host)}
}
