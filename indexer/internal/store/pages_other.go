//go:build !linux

package store

func releaseValueLog(string) {}
