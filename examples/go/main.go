// Fits two lots on a lotfit server, in the plain form. build.sh builds it.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/protobuf/proto"

	pb "lotfit/v1"
)

// Debian 12's gRPC is built on protobuf 1.3, which panics on the messages that its protoc-gen-go
// writes. With a current gRPC module this codec is not needed.
type codec struct{}

func (codec) Name() string                    { return "proto" }
func (codec) Marshal(v any) ([]byte, error)   { return proto.Marshal(v.(proto.Message)) }
func (codec) Unmarshal(b []byte, v any) error { return proto.Unmarshal(b, v.(proto.Message)) }

func main() {
	encoding.RegisterCodec(codec{})
	server := flag.String("server", "127.0.0.1:50051", "HOST:PORT of a server without TLS")
	flag.Parse()
	if err := fit(*server); err != nil {
		log.Fatal(err)
	}
}

func fit(server string) error {
	connection, err := grpc.Dial(server, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()

	confidence := 0.9
	stream, err := pb.NewFitServiceClient(connection).Fit(ctx, &pb.FitRequest{
		Lots: []*pb.Lot{
			{Lot: "A17", FailureTimes: []float64{509, 660, 745}, SuspensionTimes: []float64{900}},
			{Lot: "B02", SuspensionTimes: []float64{900, 900}},
		},
		Options: &pb.Options{Confidence: &confidence},
	})
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		for _, e := range response.Estimates {
			// A getter gives 0 for an absent number, so read the outcome first.
			if e.Outcome != pb.Outcome_OUTCOME_OK {
				fmt.Printf("%s: %s: %s\n", e.Lot, e.Outcome, e.Message)
				continue
			}
			fmt.Printf("%s: shape %.4f (%.4f to %.4f), scale %.2f\n",
				e.Lot, e.GetShape(), e.GetShapeLower(), e.GetShapeUpper(), e.GetScale())
		}
	}
}
