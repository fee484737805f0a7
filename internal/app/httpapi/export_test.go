package httpapi

// MaxStreams is the limit on open streams.
const MaxStreams = maxStreams

// Routes lists the query parameters of each operation, which is named like "GET /v1/set".
func Routes() map[string][]string {
	parameters := map[string][]string{}
	for _, route := range routes {
		parameters[route.method+" "+Prefix+route.path] = route.parameters
	}
	return parameters
}
