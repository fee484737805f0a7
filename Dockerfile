FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=$VERSION" -o /allowset ./cmd/allowset

FROM alpine:3.22
RUN adduser -D -H -u 10001 allowset && install -d -o allowset -m 700 /var/lib/allowset
COPY --from=build /allowset /usr/local/bin/allowset
USER allowset
ENV ALLOWSET_DATA=/var/lib/allowset
VOLUME /var/lib/allowset
ENTRYPOINT ["allowset"]
CMD ["serve"]
